sources = files('channel.c', 'config.c', 'config_check.c', 'config_rows.c', 'emitter.c', 'format.c', 'generators.c',
                'noiselike.c', 'output.c', 'profiles.c', 'radio.c', 'response.c', 'scene.c', 'segment.c',
                'send_frames.c', 'send_nr.c', 'send_wifi.c', 'sim.c', 'symbol_overlap.c', 'symbols.c', 'tones.c',
                'transmitter.c', 'truth.c', 'world.c')
kernels = files('kernels.c')
