sources = files('channel.c', 'config.c', 'symbol_overlap.c', 'emitter.c', 'format.c', 'kernels.c',
                'noiselike.c', 'output.c', 'profiles.c', 'radio.c', 'response.c', 'scene.c', 'segment.c',
                'sim.c', 'symbols.c', 'tones.c', 'transmitter.c', 'truth.c', 'world.c')
