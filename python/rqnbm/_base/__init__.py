"""What every other part needs: arrays, arguments, results, memory and optional libraries."""
