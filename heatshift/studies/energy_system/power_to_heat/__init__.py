"""The value of wind and surplus PV as district heat, after Puchegger, sections 4 and 5."""
