def read_sizes(path, segment_s):
    raise NotImplementedError
