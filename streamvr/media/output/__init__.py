"""From frames to files, pipes and addresses: `writing` is the way in."""
