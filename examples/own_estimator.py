"""Train MNE's CSP and an SVM on a grasp run, and save a decoder that can drive the hand.

python own_estimator.py RUN.fif NEW.decoder
"""

import sys

from mne.decoding import CSP
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import megbci_gui as megbci

run, out = sys.argv[1:]
estimator = make_pipeline(CSP(6), SVC())
decoder = megbci.train(run, estimator, options={"band_hz": [8, 30]})
print(decoder.validation.score)
megbci.save_decoder(decoder, out)
