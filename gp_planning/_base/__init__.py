"""What every layer uses: errors, findings, argument checks, limits and parallel work."""
