"""What a model predicts, in the user's units. No layer above this one maps a latent scale."""
