"""The wire protocol of spec/. Bytes in, values out: no I/O, no clock, no appliance model."""
