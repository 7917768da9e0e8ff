"""What every part needs: arrays, compiling, errors, files and limits."""
