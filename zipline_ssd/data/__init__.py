"""Files to a Market: readers, checks, downloads and the generated sample."""
