"""Who belongs to a programme. A request goes to the authority, and a grant comes back."""
