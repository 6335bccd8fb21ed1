"""The objectives, one family a file. Import them from `asfm.fast`."""
