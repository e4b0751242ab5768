"""Record a data folder whose job has a user's own procedure, whose pickle names the package's inner modules.

With the first release on the path:
`python -P tests/released/storing_own_procedure.py tests/released/stored/own_procedure/0.1.0.zip`.
"""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import shortlist

MAIN = """
import numpy as np
import shortlist
from shortlist import InputError
from shortlist.procedures import Guarantee, Parameters, Procedure, Request

class HalvingParameters(Parameters):
    n0: int = 10

class Halving(Procedure):
    name = "halving"
    Parameters = HalvingParameters

    def __init__(self, params, problem):
        super().__init__(params, problem)
        self.target = params.n0

    def ask(self):
        return None if self.finished else self.top_up(self.target * self.alive)

    def update(self, request, values):
        assert isinstance(request, Request)
        if self.reached(self.target * self.alive):
            survivors = np.flatnonzero(self.alive)
            self.eliminate(survivors[np.argsort(self.moments.mean[survivors])][: len(survivors) // 2])
            self.target *= 2
            self.finished = self.alive.sum() == 1

    def guarantee(self):
        found = self.anytime_guarantee(self.selection())
        assert isinstance(found, Guarantee)
        return found

def day(system, rng, rule=max):
    if system["x"] < 0:
        raise InputError("x", shortlist.__version__)
    return rule(rng.normal(system["x"]), -10)
"""


def main(target):
    user = {"__name__": "__main__"}
    exec(compile(MAIN, "main.py", "exec"), user)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        command = [sys.executable, "-P", "-m", "shortlist", "serve", "--port", "0", "--data-dir", str(root / "data")]
        env = os.environ | {"SHORTLIST_TOKEN": "writer"}
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as service:
            try:
                client = shortlist.Client(service.stdout.readline().split()[-1], token="writer")
                options = {"goal": "max", "budget": 100, "seed": 1, "workers": 1, "model_params": {"rule": max}}
                answer = client.submit(user["day"], {"x": range(8)}, procedure=user["Halving"], **options).result()
            finally:
                service.terminate()
        assert answer.stopped_by == "budget"
        python = "{}.{}".format(*sys.version_info)
        (root / "written.json").write_text(json.dumps({"python": python, "answer": answer.to_dict()}))
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as stored:
            for path in sorted(filter(Path.is_file, root.rglob("*"))):
                if path.name not in ("lock", "reserve") and path.suffix not in (".previous", ".partial"):
                    stored.write(path, path.relative_to(root))


if __name__ == "__main__":
    main(sys.argv[1])
