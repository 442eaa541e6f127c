"""How a running algorithm sees its market: prices, membership, sectors and indices."""
