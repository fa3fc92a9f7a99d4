"""What the sketches share: the protocol, parameters, stored bytes, coins and intervals."""
