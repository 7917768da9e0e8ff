"""Put oq_cgmfas.pth at the root of ordinary and editable wheels. Metadata is in setup.cfg."""

import base64
import hashlib
import shutil
import zipfile
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py
from setuptools.command.editable_wheel import editable_wheel

PTH = Path("oq_cgmfas.pth")


class BuildWithHook(build_py):
    def run(self) -> None:
        super().run()
        self.mkpath(self.build_lib)
        shutil.copy(PTH, self.build_lib)


class EditableWithHook(editable_wheel):
    """An editable wheel leaves out what build_py makes, so the file is added afterwards."""

    def run(self) -> None:
        super().run()
        [path] = Path(self.dist_dir).glob("*.whl")
        with zipfile.ZipFile(path) as wheel:
            files = {name: wheel.read(name) for name in wheel.namelist()}
        content = files[PTH.name] = PTH.read_bytes()
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
        [record] = [name for name in files if name.endswith(".dist-info/RECORD")]
        files[record] += f"{PTH.name},sha256={digest},{len(content)}\n".encode()
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
            for name, data in files.items():
                wheel.writestr(name, data)


setup(cmdclass={"build_py": BuildWithHook, "editable_wheel": EditableWithHook})
