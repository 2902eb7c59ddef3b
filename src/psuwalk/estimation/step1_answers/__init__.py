"""Step 1: read and check the answers, and place each row in the sample that it came from."""

from psuwalk.estimation.step1_answers.responses import answers_from_responses
from psuwalk.estimation.step1_answers.survey import Answers, Replicates, Survey
from psuwalk.estimation.step1_answers.weighted_table import answers_from_table

__all__ = ["Answers", "Replicates", "Survey", "answers_from_responses", "answers_from_table"]
