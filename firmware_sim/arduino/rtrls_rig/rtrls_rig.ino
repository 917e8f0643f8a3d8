// A rig for rtrls: reads y in volts on A0, and drives pin 3 by PWM with u from 0 to 1.
// Change the settings here or with -D. For other hardware, edit measure() and drive().

// 1: rtrls frames instead of text lines.
#ifndef RTRLS_BINARY
#define RTRLS_BINARY 0
#endif

// 1: no wiring needed. The board computes y(k+1) = 0.9 y(k) + 0.5 u(k) and leaves the pins alone.
#ifndef RTRLS_SIMULATE
#define RTRLS_SIMULATE 0
#endif

// 1: the board drives the plant with its own PRBS, host or no host, and sends u and y.
// 0: the host's commands drive it, and the board sends y.
#ifndef RTRLS_EXCITE
#define RTRLS_EXCITE 0
#endif

#ifndef RTRLS_RATE_HZ
#define RTRLS_RATE_HZ 100
#endif

// The output goes safe after this long without a command.
#ifndef RTRLS_WATCHDOG_MS
#define RTRLS_WATCHDOG_MS (500 + 3000 / RTRLS_RATE_HZ)
#endif

#include "rtrls.h"

static_assert(!RTRLS_USE_TIMER1 || RTRLS_RATE_HZ >= 0.25,
              "Timer1 cannot count so long a period; define RTRLS_USE_TIMER1 as 0");

#ifdef __AVR__
#include <avr/wdt.h>
#endif

const long BAUD = 115200;
const uint8_t SENSOR_PIN = A0;
const uint8_t OUTPUT_PIN = 3;
const float VOLTS_PER_COUNT = 5.0 / 1024;
const float MIN_OUTPUT = 0.0, MAX_OUTPUT = 1.0, SAFE_OUTPUT = 0.0;
const float PRBS_LOW = 0.25, PRBS_HIGH = 0.75;

#if RTRLS_BINARY
rtrls::FrameLink host(Serial);
#else
rtrls::TextLink host(Serial);
#endif
rtrls::SampleClock sample_clock;
rtrls::Watchdog watchdog(RTRLS_WATCHDOG_MS);
float output = SAFE_OUTPUT;

float measure() {
  if (!RTRLS_SIMULATE) return analogRead(SENSOR_PIN) * VOLTS_PER_COUNT;
  static float y = 0;
  y = 0.9 * y + 0.5 * output;
  return y;
}

void drive(float u) {
  output = constrain(u, MIN_OUTPUT, MAX_OUTPUT);
  if (RTRLS_SIMULATE) return;
  analogWrite(OUTPUT_PIN, lround(255 * (output - MIN_OUTPUT) / (MAX_OUTPUT - MIN_OUTPUT)));
}

float next_prbs() {
  static uint16_t shift_register = 1;  // repeats after 65535 samples
  const bool high = shift_register & 1;
  shift_register = (shift_register >> 1) ^ (high ? 0xB400 : 0);
  return high ? PRBS_HIGH : PRBS_LOW;
}

void send_sample(const rtrls::Tick &tick) {
  const float y = measure();
  if (RTRLS_EXCITE) {
    drive(next_prbs());
    const float channels[] = {output, y};
    host.send(tick, channels, 2);
  } else {
    host.send(tick, &y, 1);
  }
}

void follow_commands() {
  float command;
  if (host.receive(command)) {
    drive(command);
    watchdog.feed();
  }
  if (watchdog.tripped()) {
    drive(SAFE_OUTPUT);
    host.message("watchdog: commands stopped, output is safe");
  }
}

void setup() {
#ifdef __AVR__
  wdt_enable(WDTO_2S);  // If loop() hangs, the board resets, which releases the output pin.
#endif
  drive(SAFE_OUTPUT);
  Serial.begin(BAUD);
  host.begin(RTRLS_EXCITE ? "u,y" : "y");
  sample_clock.begin(1000000.0 / RTRLS_RATE_HZ + 0.5);
}

void loop() {
#ifdef __AVR__
  wdt_reset();
#endif
  if (!RTRLS_EXCITE) follow_commands();
  rtrls::Tick tick;
  if (sample_clock.due(tick)) send_sample(tick);
}
