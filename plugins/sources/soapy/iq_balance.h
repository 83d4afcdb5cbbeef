/* SoapySDR 0.8.1's C function for the automatic balancing of I and Q calls the manual one instead,
 * and so would spoil the balance. This goes to the C++ method. */
#ifndef SOAPY_IQ_BALANCE_H
#define SOAPY_IQ_BALANCE_H

#include <SoapySDR/Device.h>

#ifdef __cplusplus
extern "C" {
#endif

/* False when the driver refuses. */
bool set_iq_balance_mode(SoapySDRDevice *device, size_t channel, bool automatic);

#ifdef __cplusplus
}
#endif

#endif
