#!/usr/bin/env bash
# Run the engine tests on one version of the engine, in an environment of its own.
#
#     tools/engine_tests.sh ENGINE PYTHON [PYTEST ARGUMENTS]
#
# Python and GDAL come from conda-forge, since pip cannot build GDAL on a plain machine. The engine
# comes from PyPI with all that it asks for, and this project goes in as a user's would.
set -euo pipefail
cd "$(dirname "$0")/.."
engine=${1:?name a version of the engine, such as 3.26.2}
python=${2:?name a version of Python, such as 3.12}
shift 2
home=${ENGINES:-$PWD/.engines}/$engine-python$python
pip="$home/bin/python -m pip install --quiet"

if [ ! -e "$home/.ready" ]; then
    conda=$(command -v micromamba || command -v mamba || command -v conda) ||
        { echo "This needs micromamba, mamba or conda." >&2; exit 1; }
    packages=("python=$python" pip)
    libraries=(fiona openpyxl "pandas<3" hypothesis pygmm pyrvt pytest pytest-xdist)
    case $engine in
        3.23.*) libraries+=("numpy<2") ;;
        3.24.* | 3.25.*) ;;
        *) packages+=("gdal=${GDAL:-3.13}") ;;
    esac
    rm -rf "$home"
    "$conda" create --yes --prefix "$home" --override-channels -c conda-forge "${packages[@]}"
    $pip "openquake.engine==$engine" "${libraries[@]}"
    touch "$home/.ready"
fi
rm -rf build/lib
$pip --no-deps --force-reinstall .
"$home/bin/oq-cgmfas" doctor
[ $# -gt 0 ] || set -- tests/engine tests/geometry tests/model
OMP_NUM_THREADS=1 "$home/bin/pytest" --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
