// A board that runs alone: it holds a set point with a tuned law, and goes on estimating the plant.
// First write rig.h into this folder, from a loop tuned with an ARX model (see docs/export.md):
//
//     rtrls export rig.state -o rig.h
//
// As in rtrls_rig, y is in volts on A0, and pin 3 gives u by PWM. It prints u, y, the fault and theta.

// 1: no wiring needed. The board computes y(k+1) = 0.9 y(k) + 0.5 u(k) and leaves the pins alone.
#ifndef RTRLS_SIMULATE
#define RTRLS_SIMULATE 0
#endif

#include <Arduino.h>

#include "rig.h"

#ifdef __AVR__
#include <avr/wdt.h>
#endif

static_assert(rig_PERIOD_S > 0 && rig_PERIOD_S < 2000, "micros() cannot count this period");
static_assert(rig_INPUTS == 1, "pass the disturbance too, to rig_control_with and rig_update");

const long BAUD = 115200;
const uint8_t SENSOR_PIN = A0;
const uint8_t OUTPUT_PIN = 3;
const float VOLTS_PER_COUNT = 5.0 / 1024;
const uint32_t PERIOD_US = 1e6 * rig_PERIOD_S + 0.5;

rig_t rig;
float setpoint = rig_SETPOINT;
float output;
uint32_t last_us;

float measure() {
  if (!RTRLS_SIMULATE) return analogRead(SENSOR_PIN) * VOLTS_PER_COUNT;
  static float y = 0;
  y = 0.9 * y + 0.5 * output;
  return y;
}

void drive(float u) {
  output = u;
  if (!RTRLS_SIMULATE) analogWrite(OUTPUT_PIN, lround(255 * (u - rig_LOW) / (rig_HIGH - rig_LOW)));
}

void print_cell(float value) {
  Serial.print(',');
  Serial.print(value, 4);
}

// The law needs its period, so a line is left out while the last is still being sent.
void report(float y) {
  static const int empty = Serial.availableForWrite();
  if (Serial.availableForWrite() < empty) return;
  Serial.print(output, 4);
  print_cell(y);
  Serial.print(',');
  Serial.print(rig.fault);
  for (int at = 0; at < rig_N; at++) print_cell(rig.theta[at]);
  Serial.println();
}

void setup() {
#ifdef __AVR__
  wdt_enable(WDTO_2S);  // If loop() hangs, the board resets, which releases the output pin.
#endif
  rig_init(&rig);
  drive(rig_SAFE_OUTPUT);
  pinMode(LED_BUILTIN, OUTPUT);
  Serial.begin(BAUD);
  last_us = micros();
}

void loop() {
#ifdef __AVR__
  wdt_reset();
#endif
  if (micros() - last_us < PERIOD_US) return;
  last_us += PERIOD_US;

  const float y = measure();
  const rig_real u = rig_control(&rig, y, setpoint);
  drive(u);
  rig_update(&rig, &u, rig.reading);  // A wild reading is NaN there, and so is not learned.
  digitalWrite(LED_BUILTIN, rig.fault != 0);
  report(y);
}
