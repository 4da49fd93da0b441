"""What the paper's instances need: their classes, subsets, prices and regrets."""
