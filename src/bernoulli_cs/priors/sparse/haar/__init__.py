"""The paper's sparse problem on a CPU, in compiled loops: three levels of Haar under the DFT."""
