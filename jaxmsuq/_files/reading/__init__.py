"""Cell arrays from the files of other programs."""
