"""`heatshift study value`: is flexibility worth buying?"""
