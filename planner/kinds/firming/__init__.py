"""The battery that holds a plant's output constant through each day."""
