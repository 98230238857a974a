"""Nasdaq's own protocols: SQF over SoupBinTCP, and the Top feeds over MoldUDP64."""
