"""Training the embedding. `recipe.train_model` gives the whole course."""
