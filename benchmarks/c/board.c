/* Serves calls to an exported rig.h: over stdio, or on an Uno through the registers of uno.c.
 * With BARE it makes no calls, which gives the size of everything but the header.
 *
 *     request  a letter; y, the set point, the disturbance; x
 *     reply    the result; the fault; theta
 */
#include "rig.h"

#ifdef __AVR__
#include <avr/io.h>
#define get() GPIOR2
#define put(byte) (GPIOR1 = (byte))
#define flush()
#define time_calls(is_on) (GPIOR0 = (is_on))
#else
#include <stdio.h>
#define get() getchar()
#define put(byte) putchar(byte)
#define flush() fflush(stdout)
#define time_calls(is_on)
#endif

#if !rig_HAS_ESTIMATOR
#define rig_INPUTS 0
#endif

static rig_t s;
static rig_real given[3 + rig_INPUTS], result;

static void send(const void *block, unsigned bytes) {
  for (unsigned at = 0; at < bytes; at++) put(((const unsigned char *)block)[at]);
}

static __attribute__((noinline)) void call(int letter) {
#ifndef BARE
  if (letter == 'i') rig_init(&s);
#if rig_HAS_LAGS
  if (letter == 'g') rig_gap(&s);
#endif
#if rig_HAS_ESTIMATOR
  if (letter == 'u') result = rig_update(&s, given + 3, given[0]);
#endif
#if rig_HAS_LAW
  if (letter == 's') rig_start_from(&s, given[0]);
#endif
#if rig_HAS_FEEDFORWARD
  if (letter == 'c') result = rig_control_with(&s, given[0], given[1], given[2]);
#elif rig_HAS_LAW
  if (letter == 'c') result = rig_control(&s, given[0], given[1]);
#endif
#endif
  __asm__ volatile("" : : "r"(letter), "r"(given), "r"(&s) : "memory");
}

int main(void) {
  call('i');
  for (int letter; (letter = get()) > 0;) {
    for (unsigned at = 0; at < sizeof given; at++) ((unsigned char *)given)[at] = get();
    time_calls(1);
    call(letter);
    time_calls(0);
    send(&result, sizeof result);
#if rig_HAS_LAW
    put(s.fault);
#else
    put(0);
#endif
#if rig_HAS_ESTIMATOR
    send(s.theta, sizeof s.theta);
#endif
    flush();
  }
  return 0;
}
