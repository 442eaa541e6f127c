"""What an index is made of: its members, their sectors and their weights, through time."""
