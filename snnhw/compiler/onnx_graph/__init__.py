"""A compiled network as ONNX functions of standard operators."""
