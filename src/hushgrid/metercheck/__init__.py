"""What `hushgrid verify` does: a meter file and a dispatch file in, a verdict a day out."""
