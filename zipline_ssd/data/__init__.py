"""What a Market is, how it is stored and checked; the folders here make one."""
