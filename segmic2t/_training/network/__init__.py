"""The networks in torch, their optimiser, and their export to ONNX."""
