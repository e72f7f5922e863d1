"""What an agent sees and earns: the features, the regret and shortlists."""
