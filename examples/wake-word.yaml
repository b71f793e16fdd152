# From WAV files to a detector for any word: snnhw run wake-word --set data.path=DIR --out RUN
# DIR holds clips/WORD, clips/other, speech and noise; docs/guide-wake-word.md describes it.
version: 1
seed: 0
data:
  task: detection
