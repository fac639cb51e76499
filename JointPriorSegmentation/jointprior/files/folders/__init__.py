"""What a folder holds, however it is laid out: scans to segment, or pairs to train on."""
