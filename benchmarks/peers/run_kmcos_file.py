"""A model's own .xml in kmcos: FILE BACKEND FOLDER BURN_IN DURATION [PARAMETER=VALUE...].

It prints each process's rate constant, and then its frequency a cell in each of some batches.
"""

import json
import os
import sys
from types import SimpleNamespace

import numpy as np
from kmcos import evaluate_rate_expression, io, types, utils

BATCHES, SIDE = 12, 20

file, backend, folder, burn_in, duration, *settings = sys.argv[1:]
project = types.Project()
project.import_xml_file(file)
given = {each.name: each for each in project.get_parameters()}
for name, value in (setting.split("=") for setting in settings):
    given[name].value = value
constants = {
    each.name: evaluate_rate_expression(each.rate_constant, list(given.values()))
    for each in project.get_processes()
}
io.export_source(project, folder, code_generator=backend)
os.chdir(folder)
utils.build(SimpleNamespace(fcompiler="gfortran", no_optimize=False, debug=False))
sys.path.insert(0, ".")
from kmcos.run import KMC_Model  # noqa: E402

model = KMC_Model(print_rates=False, banner=False, size=[SIDE, SIDE], random_seed=1)
counts, times = [], []
for batch in range(BATCHES + 1):
    while model.base.get_kmc_time() < float(burn_in) + float(duration) * batch / BATCHES:
        model.proclist.do_kmc_steps(200)
    counts.append(
        [model.base.get_procstat(getattr(model.proclist, name.lower())) for name in constants]
    )
    times.append(model.base.get_kmc_time())
frequencies = np.diff(counts, axis=0) / np.diff(times)[:, None] / SIDE**2
print(json.dumps({"constants": constants, "frequencies": frequencies.tolist()}))
