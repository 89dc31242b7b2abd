"""Reading what users save, and storing results. No part of a file is ever evaluated as code."""
