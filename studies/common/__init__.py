"""What every layer of `studies` uses: errors, files, units and values."""
