"""What every part needs: errors, ranks, arrays, timing, and reading what people type. No physics."""
