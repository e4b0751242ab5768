"""The bottom layer, which every other uses: errors, the checking of input, text decoding and old pickles."""
