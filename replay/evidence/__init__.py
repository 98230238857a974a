"""What the captures hold and what they lack, and the doubt that follows."""
