"""The experiments of the SegMIC2T paper."""
