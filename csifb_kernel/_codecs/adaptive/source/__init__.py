"""What is coded: a whole channel, or a precoder's layers with their free phases and gains."""
