"""The formats of photography, microscopy and astronomy."""
