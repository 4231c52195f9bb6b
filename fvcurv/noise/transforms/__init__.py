"""Make the noise what the models assume, and bring their result back."""
