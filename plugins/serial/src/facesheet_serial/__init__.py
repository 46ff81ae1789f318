"""PI and Thorlabs tip/tilt mirrors over a serial port."""
