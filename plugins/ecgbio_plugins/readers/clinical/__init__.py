"""The binary and XML formats of clinics and labs."""
