"""CAN, serial and SCPI, each behind one small protocol."""
