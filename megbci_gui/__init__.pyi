from .analysis.report import write_report as write_report
from .core.errors import MegbciError as MegbciError
from .core.scores import Score as Score
from .decoding.classifier import Classifier as Classifier
from .decoding.decoder import Decoder as Decoder
from .decoding.evaluation import Evaluation as Evaluation
from .decoding.evaluation import Prediction as Prediction
from .decoding.evaluation import evaluate as evaluate
from .decoding.files import load_decoder as load_decoder
from .decoding.files import save_decoder as save_decoder
from .decoding.results import Forecast as Forecast
from .decoding.results import Pattern as Pattern
from .decoding.results import Validation as Validation
from .decoding.training.fit import train as train
from .runtime.replay.verify import Verdict as Verdict
from .runtime.replay.verify import verify as verify
from .storage.reading import open_recording as open_recording
from .storage.recording import Recording as Recording

__version__: str
