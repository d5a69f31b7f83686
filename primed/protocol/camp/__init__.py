"""CAMP, the Core-Assisted Mesh Protocol, with PRIME for its unicast. See docs/camp.md.

Roman numerals are sections of Garcia-Luna-Aceves and Madruga's paper.
"""
