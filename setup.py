"""What pyproject.toml cannot say: the packages that are found, and config/ as one more."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["gateway*", "orientation*"]), "gateway.examples"],
    package_dir={"gateway.examples": "config"},
)
