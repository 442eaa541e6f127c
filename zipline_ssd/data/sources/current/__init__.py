"""Today's S&P 500 from free sources, kept up to date in an ordinary data folder."""
