"""The restoration methods: arrays in, arrays out."""
