"""Packaging. Tool settings are in pyproject.toml."""

import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent
SOURCE = (HERE / "sia_testbed" / "version.py").read_text(encoding="utf-8")

setup(
    name="sia-testbed",
    version=re.findall(r'__version__ = "(.+)"', SOURCE)[0],
    description="Prove a service-to-interface assignment on real packets, in Mininet",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=[
        *find_packages(include=["sia_testbed", "sia_testbed.*"]),
        "sia_testbed_controller",
        *(f"sia_testbed_controller.{room}" for room in find_packages("controller")),
        "sia_testbed_examples",
    ],
    # "controller" and "topologies" are too general to claim as import names.
    package_dir={"sia_testbed_controller": "controller", "sia_testbed_examples": "topologies"},
    package_data={
        "sia_testbed": ["py.typed"],
        "sia_testbed.export": ["templates/*", "templates/lib/*"],
        "sia_testbed.report": ["*.html"],
        "sia_testbed_examples": ["*.csv"],
    },
    install_requires=[
        "cattrs>=24.1",
        "click>=8.2",
        "cloudpickle>=3.0",
        "highspy>=1.11",
        "jinja2>=3.1",
        "matplotlib>=3.8",
        "mininet>=2.3.0.dev6",
        "numpy>=1.26",
        "openpyxl>=3.1",
        "os-ken>=5.0",
        "pyomo>=6.9",
        "python-dateutil>=2.8.2",
        "rich>=13.7",
        "scipy>=1.11",
        # highspy imports it on Python 3.10, without saying so.
        'typing_extensions>=4.10; python_version < "3.11"',
        # Mininet imports distutils, which only setuptools supplies from Python 3.12 on.
        'setuptools; python_version >= "3.12"',
    ],
    extras_require={
        "dask": ["dask[distributed]"],
        "test": [
            "dask[distributed]",
            "hypothesis",
            "import-linter",
            "mypy~=2.5.0",
            "pytest",
            "pytest-xdist",
            "uciparse",
            "ruff~=0.17.8",
        ],
    },
    entry_points={"console_scripts": ["sia-testbed = sia_testbed.cli:main"]},
)
