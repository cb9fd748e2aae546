"""What happens once to a PDU at the endpoint where it arrives."""
